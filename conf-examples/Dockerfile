# From the root of the repository:
#   docker build -f conf-examples/Dockerfile -t fluent-input-userevents:1.3.0 .
FROM python:3.13-slim AS build
COPY pyproject.toml README.md /source/
COPY fluent_input_userevents /source/fluent_input_userevents
COPY vector_exec /source/vector_exec
COPY conf-examples /source/conf-examples
RUN python -m venv /opt/userevents && /opt/userevents/bin/pip install --no-cache-dir /source

FROM python:3.13-slim
COPY --from=build /opt/userevents /opt/userevents
# A new named volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 10001 --no-create-home userevents \
    && install -d -m 700 -o userevents -g userevents /var/lib/userevents \
    && install -d -m 750 -o userevents -g userevents /var/log/rsa
ENV PATH=/opt/userevents/bin:$PATH \
    USEREVENTS_CHECKPOINT_DIR=/var/lib/userevents
USER 10001
# Mount a named volume here. Without the checkpoint, a new container starts over.
VOLUME /var/lib/userevents
ENTRYPOINT ["userevents"]
CMD ["collect", "--follow"]
