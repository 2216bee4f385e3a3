//! T1 and E1 spans for esgw.
