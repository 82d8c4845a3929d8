ARG PYTHON_IMAGE=python:3.13-slim

FROM ${PYTHON_IMAGE} AS packages
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY requirements.lock /
# pip stays behind in this stage. So do the embedded store, since in containers Redis is a service of its own,
# and what only the lab uses: the readers of Parquet, workbooks and large tables, the compiler of long runs,
# and Matplotlib, which saves plots as files.
RUN python -m venv /opt/pip && python -m venv --without-pip /opt/aimd \
    && grep -Ev '^(valkey|pyarrow|python-calamine|numba|llvmlite)' /requirements.lock \
        | grep -Ev '^(matplotlib|contourpy|cycler|fonttools|kiwisolver|pillow|pyparsing|python-dateutil)==' > /requirements.txt \
    && /opt/pip/bin/pip --python /opt/aimd/bin/python install --quiet --no-deps --requirement /requirements.txt

# Only the actuator on Kubernetes needs its client library, which is large: --build-arg WITH_KUBERNETES=1.
FROM packages AS kubernetes
ARG WITH_KUBERNETES=0
COPY requirements-kubernetes.lock /
RUN mkdir /extra && if [ "$WITH_KUBERNETES" != 0 ]; then \
        /opt/pip/bin/pip install --quiet --no-deps --no-compile --no-warn-script-location --prefix /extra \
            --requirement /requirements-kubernetes.lock; \
    fi

FROM packages AS build
COPY . /source
RUN /opt/pip/bin/pip --python /opt/aimd/bin/python install --quiet --no-deps /source \
    && install -m 755 /source/deploy/healthcheck /opt/aimd/bin/

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/aimd /opt/aimd
ENV PATH=/opt/aimd/bin:$PATH PYTHONUNBUFFERED=1 AIMD_HOST=0.0.0.0 AIMD_METRICS_PORT=8000
# Handlers are looked for in /app, and `aimd measure` writes to its runs/.
RUN install -d -o 10001 -g 10001 /app/runs
WORKDIR /app
USER 10001:10001
ENTRYPOINT ["aimd"]
# Last, so that the image has the same layers up to here with the library and without.
COPY --from=kubernetes /extra /opt/aimd
