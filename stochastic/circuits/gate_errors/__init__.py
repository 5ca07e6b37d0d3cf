"""How reliable is a logic circuit whose gates fail?"""
