"""The target portfolio: MELO weights and the plug-in, with their uncertainty."""
