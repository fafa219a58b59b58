sources: meshes
output: sharded
sharding: {shard_bits: 1}
