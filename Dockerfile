# Builds an image that holds a patched uto-stack: see docs/develop/building.md.

# Needs Go, make and a shell.
ARG BUILDER_IMAGE=golang:1.26
# Needs nothing, as the binary is static.
ARG BASE_IMAGE=scratch

FROM ${BUILDER_IMAGE} AS build
# Unless given, these keep Go's defaults.
ARG GOPROXY
ARG GOSUMDB
ARG GONOSUMDB
# Unless given, this is what git describes.
ARG VERSION
WORKDIR /src
COPY . .
RUN GOFLAGS=-buildvcs=false make build GO_LDFLAGS=-s && install -D bin/uto-stack /out/usr/local/bin/uto-stack

# The licences of everything in the binary go with it.
RUN set -eu; \
    doc=/out/usr/share/doc/uto-stack; \
    install -D -m 644 -t "$doc" LICENSE NOTICE; \
    CGO_ENABLED=0 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/uto-stack >/modules; \
    echo "go $(go env GOROOT)" >>/modules; \
    sort -u /modules | while read -r module dir; do \
        find "$dir/" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -name 'COPYING*' -o -name 'NOTICE*' -o -name PATENTS \) \
            -exec install -D -m 644 -t "$doc/third-party/$module" {} +; \
    done

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title=uto-stack org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /out/ /
USER 65534:65534
ENTRYPOINT ["/usr/local/bin/uto-stack"]
CMD ["--help"]
