"""The loss, the link, the index and the four methods: arrays in, arrays out."""
