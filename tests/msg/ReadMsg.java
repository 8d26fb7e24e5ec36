import java.io.FileInputStream;
import java.io.PrintStream;
import java.security.MessageDigest;
import java.util.HexFormat;
import org.apache.poi.hsmf.MAPIMessage;
import org.apache.poi.hsmf.datatypes.AttachmentChunks;
import org.apache.poi.hsmf.datatypes.MAPIProperty;
import org.apache.poi.hsmf.datatypes.RecipientChunks;

/** Prints what Apache POI finds in each .msg file, one fact a line. */
class ReadMsg {
    static PrintStream out;

    static void show(String... words) {
        out.println(String.join(" ", words).replaceAll("\\s+", " ").strip());
    }

    static void showAttachment(AttachmentChunks attachment) throws Exception {
        if (attachment.isEmbeddedMessage()) {
            show("embedded", attachment.getEmbeddedMessage().getSubject());
            return;
        }
        byte[] data = attachment.getAttachData().getValue();
        show("file", attachment.getAttachLongFileName().getValue(),
             HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(data)));
    }

    public static void main(String[] paths) throws Exception {
        out = new PrintStream(System.out, true, "UTF-8");
        for (String path : paths) {
            MAPIMessage message = new MAPIMessage(new FileInputStream(path));
            var chunks = message.getMainChunks().getAll();
            show("subject", message.getSubject());
            show("from", message.getDisplayFrom(),
                 chunks.get(MAPIProperty.SENDER_EMAIL_ADDRESS).get(0).toString());
            for (RecipientChunks row : message.getRecipientDetailsChunks())
                show("recipient", row.getRecipientName(), row.getRecipientEmailAddress());
            show("body", message.getTextBody());
            for (AttachmentChunks attachment : message.getAttachmentFiles())
                showAttachment(attachment);
        }
    }
}
