"""Works out the true means of an architecture's outputs, with no sampling. exact.py tells how, and is the way in."""
