"""Operations that look at two layers and move neither."""
