# From the root of a checkout:
#   docker build -f deploy/Dockerfile -t cryptorec .
#   docker run --memory 3g --stop-timeout 630 -p 5555:5555 --user "$(id -u)" \
#       -v "$PWD/served:/served:ro" -v "$PWD/state:/state" cryptorec
# served/ holds model.npz, server.secret, server.pub and monitor.secret, and clients/ with the allowed
# .pub files, monitor.pub among them. `docker kill --signal HUP` reloads.
FROM python:3.14-slim
COPY . /source
RUN pip install --no-cache-dir "/source[metrics]" && rm -r /source
RUN install -d -o nobody /state
USER nobody
ENV HOME=/state
WORKDIR /served
EXPOSE 5555
HEALTHCHECK --timeout=20s --start-period=120s \
    CMD ["cryptorec", "status", "--server-key", "server.pub", "--key", "monitor.secret"]
ENTRYPOINT ["cryptorec", "serve", "--bind", "tcp://0.0.0.0:5555", "--log-format", "json"]
CMD ["model.npz", "--curve-key", "server.secret", "--allow", "clients", "--monitor", "clients/monitor.pub", "--budget", "4/month", "--budget-file", "/state/budget.sqlite"]
