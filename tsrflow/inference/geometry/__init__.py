"""Estimate where a sign stands from its boxes and the camera's path. This package has no I/O.

`poses` smooths GPS fixes into camera poses, `locating` fits a sign's position to its boxes, and
`merging` joins the estimates of one sign. Every step carries its uncertainty on to the next.

Positions are longitude and latitude in degrees. Offsets and covariances are east and north, in
metres. Headings are in radians, clockwise from north. An "error" is a standard deviation.
"""
