"""From a fit to new images, and how well they pass for the fitted one."""
