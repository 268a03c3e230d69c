# The example direct-procurement, with each container in a Docker container that sees only its own
# bundle. From this folder:
#
#   docker compose run --rm deploy    # writes work/bundles
#   docker compose up                 # writes work/runs/run; then Ctrl-C stops the server
#
# The files belong to user 1000. If that is not you, first: export GRIDPARLEY_USER=$(id -u):$(id -g)
x-gridparley: &gridparley
  image: gridparley
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: "on-failure:5"
  user: "${GRIDPARLEY_USER:-1000:1000}"

services:
  deploy:
    <<: *gridparley
    profiles: [setup]
    restart: "no"
    # Docker makes a missing volume's folder as root. So root hands both over, and then steps down.
    user: "0:0"
    environment: { OWNER: "${GRIDPARLEY_USER:-1000:1000}" }
    entrypoint:
      - sh
      - -ec
      - >-
        chown "$$OWNER" bundles runs;
        exec setpriv --reuid "$${OWNER%:*}" --regid "$${OWNER#*:}" --clear-groups gridparley "$$@"
      - sh
    command: [deploy, direct-procurement, --server, "server:5222", --out, bundles]
    volumes: ["./work/bundles:/work/bundles", "./work/runs:/work/runs"]
  server:
    <<: *gridparley
    command: [server, bundle, --bind, 0.0.0.0]  # no port is published beyond this network
    volumes: ["./work/bundles/server:/work/bundle:ro"]
  exchange:
    <<: *gridparley
    command: [container, bundle, --out, runs/run]
    volumes: ["./work/bundles/exchange:/work/bundle", "./work/runs:/work/runs"]
  consumers:
    <<: *gridparley
    command: [container, bundle]
    volumes: ["./work/bundles/consumers:/work/bundle"]
  gencos:
    <<: *gridparley
    command: [container, bundle]
    volumes: ["./work/bundles/gencos:/work/bundle"]

networks:
  default: { internal: true }
