//! Waystation: a persistent relay and dynamic-schema data broker.
