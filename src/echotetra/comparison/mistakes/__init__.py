"""The one search for ordinary mistakes, such as a time zone or swapped coordinates.

``causes.py`` lists the hypotheses, and has the rule that accepts one. Each is undone, and the data
are then scored ``by_orbit.py``, ``by_camera.py`` or ``by_place.py``. ``search.py`` runs those.
``reappearance.py`` finds a time zone after a fit, where nothing could check the data before it.
"""
