# Written by `npm run generate` from package.json.
apiVersion: v2
name: twinlet
description: A virtual kubelet that makes another Kubernetes cluster appear as a
  node of yours
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
