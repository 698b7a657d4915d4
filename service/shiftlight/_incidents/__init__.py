"""`shiftlight notify`: changes become incidents, and incidents reach their receivers."""
