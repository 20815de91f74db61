"""Where the images lie: transforms and CRSs, and how each grid relates to the PAN's."""
