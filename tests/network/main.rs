//! Real nodes in network namespaces of their own.
