"""Components, gates and dependence: what a system is, apart from how it is read or solved."""
