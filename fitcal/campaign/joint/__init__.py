"""A repeated fit whose items share some parameters, such as one water column for several bands.

The posterior is that of the shared parameters, times that of each item's own parameters given them. So it is found in two
stages, and both are linear in the items.

1. `members` prepares each item, and `fitting` finds the shared parameters from all of them, with `inference.joint` and
   `sampler.joint`. `agreement` asks whether the items agree about them, and `findings` words the warnings.
2. The items then run as those of any campaign, but with the shared parameters held: `fit.holding` makes each of those a
   quantity that the item is given.
"""
