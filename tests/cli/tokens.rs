//! Tokens, and HTTP over TLS.
