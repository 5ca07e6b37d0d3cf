"""The intermediate form, the stream definition and the back-end protocol."""
