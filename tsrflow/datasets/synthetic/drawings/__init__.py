"""Synthetic road scenes made from drawings of signs, to train on where there are few photos.

`classes` or `catalogues` reads the drawings, each of which becomes a `face.Face`, and
`typesetting` makes those that a catalogue lacks. Per scene, `scenes` takes a background
(`backdrops` or `photos`), adds `distractors`, makes each sign look real (`variation`), and places
the signs (`composition`), perhaps under poor `conditions`.

All of it is reproducible, so the order of the random draws is part of the result.
"""
