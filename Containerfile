# mailscribe in an image of its own. docs/mail-servers.md shows how to use it, and how to add it to
# the image of a Postfix instead.
ARG BASE=debian:13-slim

FROM ${BASE} AS build
COPY . /src/mailscribe
RUN cd /src/mailscribe && scripts/packages deb && dpkg-buildpackage --build=binary --no-sign

FROM ${BASE}
COPY --from=build /src/mailscribe_*.deb /tmp/
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates /tmp/mailscribe_*.deb
RUN sed -i 's/^#socket = .*/socket = inet:8890/' /etc/mailscribe/mailscribe.conf
RUN install -d -o mailscribe -g mailscribe -m 700 /var/lib/mailscribe
USER mailscribe
VOLUME /var/lib/mailscribe
EXPOSE 8890
CMD ["mailscribe-milter"]
