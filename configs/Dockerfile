# meshlod with all its code compiled, so that no job of a cluster compiles any. From the project's root:
#     docker build --file configs/Dockerfile --tag meshlod .
#     docker run --rm --volume "$PWD:/data" meshlod build seg --output seg-lod
FROM python:3.11-slim
COPY pyproject.toml README.md /src/
COPY pipeline /src/pipeline
COPY tasks /src/tasks
RUN pip install --no-cache-dir "/src[cluster,codecs,formats,tables]"
RUN meshlod compile
WORKDIR /data
ENTRYPOINT ["meshlod"]
