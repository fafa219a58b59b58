sources: meshes
output: parts
sharding: {shard_bits: 1}
