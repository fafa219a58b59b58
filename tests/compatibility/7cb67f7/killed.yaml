sources: meshes
output: killed
sharding: {shard_bits: 1}
