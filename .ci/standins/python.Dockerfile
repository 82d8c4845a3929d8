# Stands in for python:3.13-slim: Debian with bash and `python`, and neither curl nor wget.
FROM scratch
ADD root.tar /
COPY wheels /wheels
RUN mkdir -p /usr/local/bin && ln -s /usr/bin/python3 /usr/local/bin/python \
    && echo 'root:x:0:0::/root:/bin/bash' > /etc/passwd && echo 'root:x:0:' > /etc/group \
    && cat /usr/share/ca-certificates/mozilla/*.crt > /etc/ssl/certs/ca-certificates.crt \
    && /usr/bin/python3 -m compileall -q -j0 /usr/lib/python3.13
ENV PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
CMD ["python3"]
