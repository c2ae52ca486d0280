apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [enroute.yaml]
images:
  # Where you pushed the image of deploy/Dockerfile.
  - { name: enroute, newName: registry.example.com/enroute, newTag: "0.1.0" }
configMapGenerator:
  # A fixed name, so that a change reaches the running coordinator rather than restarts it.
  - { name: enroute, files: [cluster.toml], options: { disableNameSuffixHash: true } }
