"""The registration methods: each takes a pair of images and returns a verdict."""
