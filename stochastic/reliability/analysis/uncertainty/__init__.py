"""How far may the unreliability be off, when parameters are uncertain?"""
