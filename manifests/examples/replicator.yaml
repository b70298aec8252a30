# One web server on the primary and on two more clusters, behind mutual TLS. See docs/replicator.md.
apiVersion: plumber.jnytnai0613.github.io/v1
kind: Replicator
metadata:
  name: website
spec:
  # As `kubectl -n plumber-system get clusterdetectors` lists them.
  targetCluster: [east.admin-east, west.admin-west]
  replicationNamespace: website
  deploymentName: nginx
  deploymentSpec:
    replicas: 3
    strategy:
      type: RollingUpdate
      rollingUpdate: { maxSurge: 30%, maxUnavailable: 30% }
    template:
      spec:
        initContainers:
          - name: stamp
            image: alpine
            command: [sh, -c, 'echo "served by ${HOSTNAME}" > /scratch/pod.txt']
            volumeMounts:
              - { name: scratch, mountPath: /scratch }
        containers:
          - name: nginx
            image: nginx:stable
            command: [nginx, -g, daemon off;]
            volumeMounts:
              - { name: settings, mountPath: /etc/nginx/conf.d }
              - { name: pages, mountPath: /srv/pages }
              - { name: scratch, mountPath: /srv/scratch }
        volumes:
          - name: settings
            configMap:
              name: nginx
              items: [{ key: site.conf, path: site.conf }]
          - name: pages
            configMap:
              name: nginx
              items: [{ key: index.html, path: index.html }]
          - name: scratch
            emptyDir: {}
  configMapName: nginx
  configMapData:
    site.conf: |
      server {
        listen 80;
        root /srv/pages;
        location = /pod.txt { root /srv/scratch; }
      }
    index.html: |
      <h1>The same page on every cluster</h1>
  serviceName: nginx
  serviceSpec:
    type: ClusterIP
    ports:
      - { protocol: TCP, port: 80, targetPort: 80 }
  ingressName: nginx
  ingressSpec:
    rules:
      - host: nginx.example.com
        http:
          paths:
            - path: /
              pathType: Prefix
              backend:
                service: { name: nginx, port: { number: 80 } }
  ingressSecureEnabled: true
