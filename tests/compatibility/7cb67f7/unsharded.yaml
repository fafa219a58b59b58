sources: meshes
output: unsharded
unsharded: true
bits: 10
unit: um
