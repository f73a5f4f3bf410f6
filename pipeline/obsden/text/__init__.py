"""Text as people type and save it, and text that is safe to hand back to them."""
