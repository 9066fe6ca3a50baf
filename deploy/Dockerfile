# Untried: this image has not been built or run.
# From the repository's root: docker build -f deploy/Dockerfile -t postern .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 postern
COPY --from=build /src/target/release/postern /usr/local/bin/postern
USER 10001
WORKDIR /app
ENV POSTERN_SERVER__HOST=0.0.0.0
EXPOSE 3000
ENTRYPOINT ["postern"]
CMD ["serve"]
