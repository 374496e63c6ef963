"""Which models are in production, and when a challenger replaces the champion.

The champion is the model in production, and the challenger is a newly trained one. In stored files
and in JSON they are called `production` and `candidate`.
"""
