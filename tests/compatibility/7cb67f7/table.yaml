sources: meshes
output: table
table: names.csv
