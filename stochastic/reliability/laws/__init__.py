"""The laws of single components: how long they live, how they degrade, and how they are repaired."""
