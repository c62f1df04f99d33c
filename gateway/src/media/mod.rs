//! Media descriptions and the media gateway.
