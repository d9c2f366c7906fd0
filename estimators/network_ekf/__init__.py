"""The extended Kalman filter for road networks of Leartsakulpanitch, Nakatsuji and Tanaboriboon."""
