"""Leartsakulpanitch, Nakatsuji and Tanaboriboon, sections 3 and 4, on `intersection`."""
