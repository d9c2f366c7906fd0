"""Vigos, Papageorgiou and Wang (2008), sections 4.2 to 4.8, on the scenario `link`."""
