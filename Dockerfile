# Needs Node.js, npm and a shell.
ARG BUILD_IMAGE=docker.io/library/node:22-bookworm-slim
# Needs Node.js alone, at BASE_NODE.
ARG BASE_IMAGE=gcr.io/distroless/nodejs22-debian12:nonroot

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build
ARG BASE_NODE=/nodejs/bin/node
# The base may have no `env` to find Node.js with. package.json tells Node.js that the bundle is a module.
RUN mkdir -p /out/usr/bin /out/usr/lib/twinlet \
 && cp -r dist package.json LICENSE /out/usr/lib/twinlet/ \
 && sed -i "1s|.*|#!${BASE_NODE}|" /out/usr/lib/twinlet/dist/twinlet.js \
 && ln -s ../lib/twinlet/dist/twinlet.js /out/usr/bin/twinlet \
 && ln -s ../lib/twinlet/dist/twinlet.js /out/usr/bin/virtual-kubelet \
 && chmod -R a+rX /out

FROM ${BASE_IMAGE}
COPY --from=build /out/ /
# A number, so that a kubelet can tell that it is not root.
USER 65532:65532
ENTRYPOINT ["/usr/bin/twinlet"]
