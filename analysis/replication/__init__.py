"""The experiments, figures and claims of Possas et al. (2001), section 5."""
