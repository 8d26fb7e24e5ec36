# A MIMEDefang filter that replaces winmail.dat by the files in it, and does nothing else.
use Convert::TNEF;

my @files;

sub filter_begin {
    @files = ();
}

sub filter {
    my ($entity, $name, $extension, $type) = @_;

    return action_accept() unless lc($type) eq 'application/ms-tnef';
    my $tnef = Convert::TNEF->read_ent($entity, {output_to_core => 'ALL'}) or return action_accept();
    @files = map { [$_->longname, $_->data] } $tnef->attachments;
    return action_drop();
}

sub filter_end {
    my ($entity) = @_;

    action_add_part($entity, 'application/octet-stream', 'base64', $_->[1], $_->[0], 'attachment') for @files;
}

1;
