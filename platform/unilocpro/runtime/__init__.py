"""Ray: sessions, shards, streams and training lanes. Nothing here knows about radio."""
