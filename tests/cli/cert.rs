//! Certificates, and links that use them.
