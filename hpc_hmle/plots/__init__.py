"""Pictures. Only the modules that draw import matplotlib, and none uses pyplot."""
