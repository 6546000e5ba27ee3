"""The model's equations, each written once. Numbers in brackets are equations of Possas et al. (2001).

Throughout, `p` is the parameters in force for the firm, and `plant` is one firm's vintages, most productive first.
"""
