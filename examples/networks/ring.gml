graph [
  label "ring"
  node [ id 0 label "Dublin" Longitude -6.26 Latitude 53.35 ]
  node [ id 1 label "London" Longitude -0.13 Latitude 51.51 ]
  node [ id 2 label "Paris" Longitude 2.35 Latitude 48.86 ]
  node [ id 3 label "Köln" Longitude 6.96 Latitude 50.94 ]
  edge [ source 0 target 1 capacity_gbps 10 ]
  edge [ source 1 target 3 capacity_gbps 10 ]
  edge [ source 1 target 3 capacity_gbps 10 ]
  edge [ source 3 target 2 capacity_gbps 10 ]
  edge [ source 2 target 0 capacity_gbps 2.5 ]
]
