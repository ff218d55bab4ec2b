"""Dense matching over the whole overlap: how far each part lies from a pose, and the field that corrects that."""
