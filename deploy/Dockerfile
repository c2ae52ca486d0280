# From the repository's root:
#   docker build -f deploy/Dockerfile .                     builds from source
#   docker build -f deploy/Dockerfile --target prebuilt .   takes what deploy/build-static made, and pulls nothing

FROM scratch AS runtime
COPY LICENSE /usr/share/doc/enroute/
# An empty image has no mkdir, and a volume takes its owner from the directory under it.
COPY --chown=65532:65532 deploy/volume.txt /data/README
USER 65532:65532
ENV PATH=/bin
ENTRYPOINT ["/bin/enroute"]
CMD ["--help"]

# This comes before the Rust image, since Docker without BuildKit runs every stage up to its target.
# For the same reason the binary is optional here: the pattern may match nothing.
FROM runtime AS prebuilt
COPY LICENSE target/static/enrout[e] /bin/

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN deploy/build-static

FROM runtime AS source
COPY --from=build /src/target/static/enroute /bin/
