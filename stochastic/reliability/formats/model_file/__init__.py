"""From the content of a YAML file, a JSON file or a dict to a Model.

origin.py runs the steps in order: tables.py fills in component tables, settings.py applies `--set`, and reader.py
checks the result and spreads out its groups and subsystems.
"""
