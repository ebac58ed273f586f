"""The problem as the algorithms see it: checked, differentiated, scaled and cached."""
