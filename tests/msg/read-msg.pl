#!/usr/bin/perl
# Prints what Email::Outlook::Message finds in each .msg file, one fact a line.
use strict;
use warnings;

use Digest::SHA qw(sha256_hex);
use Email::Outlook::Message;
use Encode qw(decode_utf8 is_utf8);

binmode STDOUT, ':encoding(UTF-8)';

sub show {
    my @words = map { is_utf8($_) ? $_ : decode_utf8($_) } @_;
    print join(' ', @words) =~ s/\s+/ /gr =~ s/ $//r, "\n";
}

# From the properties: the module's own MIME output would repeat the stored transport headers.
for my $path (@ARGV) {
    my $message = Email::Outlook::Message->new($path);
    show('subject', $message->{SUBJECT});
    show('from', $message->{FROM}, $message->{FROM_ADDR});
    show('recipient', $_->name, $_->address) for @{ $message->{ADDRESSES} };
    show('body', $message->{BODY_PLAIN});
    for my $attachment (@{ $message->{ATTACHMENTS} }) {
        if ($attachment->{MIMETYPE} eq 'message/rfc822') {
            show('embedded', Email::MIME->new($attachment->{DATA})->header('Subject'));
        } else {
            show('file', $attachment->{LONGNAME}, sha256_hex($attachment->{DATA}));
        }
    }
}
