"""One file a question. Each turns a log into an `Answer` through the public interface, and knows nothing of Gradio."""
